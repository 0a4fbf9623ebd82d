"""The names of the shipped methods, for code that must start without importing JAX."""

NETWORKS = ("default", "open", "manuscript", "sae", "sae_published", "gan", "unet", "pixel_cnn")
CLASSICAL = ("stave_dp", "lth", "alth")
