"""The command line, with the CPU collectives listening on loopback alone."""

import functools

from jax._src.lib import _jax

from staffjax._src.apps.cli.main import main

_jax.make_gloo_tcp_collectives = functools.partial(
  _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
)
main()
