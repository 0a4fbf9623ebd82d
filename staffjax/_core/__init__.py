"""The page type and pure array functions that everything else builds on."""
