"""Translates a JAX function into an ONNX graph, one primitive at a time.

It knows the primitives that this project's networks use. (jax2onnx knows more, but pins an older
Orbax than training needs.) Whatever depends on weights alone is computed here and stored.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from staffjax._src.system.errors import import_extra

_OPSET, _IR_VERSION = 18, 8
_PLAIN = {
  "add": "Add", "sub": "Sub", "mul": "Mul", "div": "Div", "max": "Max", "min": "Min",
  "exp": "Exp", "log": "Log", "neg": "Neg", "abs": "Abs", "floor": "Floor", "ceil": "Ceil",
  "round": "Round", "sign": "Sign", "eq": "Equal", "gt": "Greater", "ge": "GreaterOrEqual",
  "lt": "Less", "le": "LessOrEqual", "and": "And", "or": "Or", "not": "Not",
}  # fmt: skip
_REDUCTIONS = {
  "reduce_max": "ReduceMax", "reduce_or": "ReduceMax", "reduce_sum": "ReduceSum",
}  # fmt: skip
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}

# The name of a tensor in the graph, or a constant.
_Value = Any


def to_onnx(
  function: Callable[..., jax.Array], inputs: Mapping[str, jax.ShapeDtypeStruct], output: str
) -> bytes:
  """An ONNX file of `function`, which takes `inputs` in order and returns one array."""
  onnx = import_extra("onnx", "export")
  traced, graph = jax.make_jaxpr(function)(*inputs.values()), _Graph(onnx)
  (result,) = graph.run(traced, [graph.cast(name, _inner(s.dtype)) for name, s in inputs.items()])
  (shape,) = traced.out_avals
  graph.nodes.append(onnx.helper.make_node("Identity", [graph.cast(result, shape.dtype)], [output]))

  def declared(name: str, array: Any) -> Any:
    return onnx.helper.make_tensor_value_info(name, graph.code(array.dtype), array.shape)

  ends = [declared(*item) for item in inputs.items()], [declared(output, shape)]
  return onnx.helper.make_model(
    onnx.helper.make_graph(graph.nodes, "staffjax", *ends, graph.constants),
    opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
    ir_version=_IR_VERSION,
    producer_name="staffjax",
  ).SerializeToString()


def _inner(dtype: Any) -> np.dtype:
  """Runtimes lack many operators for bytes, so inside the graph every number is a float."""
  return np.dtype(bool if dtype == np.bool_ else np.float32)


class _Graph:
  def __init__(self, onnx: Any) -> None:
    self._onnx, self._names = onnx, (f"t{n}" for n in itertools.count())
    self.nodes: list[Any] = []
    self.constants: list[Any] = []

  def run(self, traced: Any, arguments: Sequence[_Value]) -> list[_Value]:
    jaxpr = traced.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments], strict=True))

    def read(variable: Any) -> _Value:
      if hasattr(variable, "val"):
        return np.asarray(variable.val, variable.aval.dtype)
      return known[variable]

    for step in jaxpr.eqns:
      values, primitive = [read(variable) for variable in step.invars], step.primitive
      if not any(variable.aval.size for variable in step.outvars):
        results: list[_Value] = [np.zeros(v.aval.shape, v.aval.dtype) for v in step.outvars]
      elif step.params.get("name") == "byte_pairs":
        results = [self._node("Gather", values[0], np.int64(k), axis=-1) for k in (0, 1)]
      elif primitive.name in _CALLS:
        results = self.run(step.params[_CALLS[primitive.name]], values)
      elif primitive.name == "scan":
        results = self._unrolled(step.params, values, len(step.outvars))
      elif primitive.name == "cond":
        # The last branch is the one for any platform, and the one that `materialised` takes.
        results = self.run(step.params["branches"][-1], values[1:])
      elif any(isinstance(value, str) for value in values):
        results = jax.tree.leaves(self._translate(step, values))
      else:
        results = jax.tree.leaves(primitive.bind(*values, **step.params))
      known.update(zip(step.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]

  def _unrolled(self, options: Any, values: list[_Value], carried: int) -> list[_Value]:
    """A loop of fixed length that only carries a state."""
    fixed, state = values[:-carried], values[-carried:]
    for _ in range(options["length"]):
      state = self.run(options["jaxpr"], [*fixed, *state])
    return state

  def code(self, dtype: Any) -> int:
    return self._onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))

  def cast(self, value: _Value, dtype: Any) -> str:
    return self._node("Cast", value, to=self.code(dtype))

  def _translate(self, step: Any, values: list[_Value]) -> str | list[str]:
    name, options, x, node = step.primitive.name, step.params, values[0], self._node
    source, target = step.invars[0].aval, step.outvars[0].aval
    if name == "div" and target.dtype.kind != "f":
      return node("Floor", node("Div", *values))
    if name in _PLAIN:
      return node(_PLAIN[name], *values)
    if name in _REDUCTIONS:
      total = node(_REDUCTIONS[name], self.cast(x, np.float32), list(options["axes"]), keepdims=0)
      return self.cast(total, _inner(target.dtype))
    match name:
      case "ne":
        return node("Not", node("Equal", *values))
      case "rem":
        return node("Mod", *values, fmod=1)
      case "argmax":
        return self.cast(node("ArgMax", x, axis=options["axes"][0], keepdims=0), np.float32)
      case "pad":
        before, after, _ = zip(*options["padding_config"], strict=True)
        padded = node("Pad", self.cast(x, "f"), [*before, *after], self.cast(values[1], "f"))
        return self.cast(padded, _inner(target.dtype))
      case "unstack":
        return [
          node("Gather", x, np.int64(k), axis=options["axis"]) for k in range(len(step.outvars))
        ]
      case "gather" if not isinstance(values[1], str):
        # JAX itself says which element goes where.
        numbers = np.arange(source.size, dtype=np.int32).reshape(source.shape)
        return self._taken(
          x, np.asarray(step.primitive.bind(numbers, values[1], **options)), source
        )
      case "reshape" | "squeeze":
        return node("Reshape", x, list(target.shape))
      case "transpose":
        return node("Transpose", x, perm=options["permutation"])
      case "broadcast_in_dim":
        sizes = dict(zip(options["broadcast_dimensions"], source.shape, strict=True))
        ranked = node("Reshape", x, [sizes.get(axis, 1) for axis in range(target.ndim)])
        return node("Expand", ranked, list(target.shape))
      case "convert_element_type":
        cast = self.cast(x, _inner(target.dtype))
        return node("Floor", cast) if source.dtype.kind == "f" != target.dtype.kind else cast
      case "slice":
        box = (list(options[key]) for key in ("start_indices", "limit_indices"))
        steps = list(options["strides"] or [1] * source.ndim)
        return node("Slice", x, *box, list(range(source.ndim)), steps)
      case "split":
        edges = itertools.pairwise([0, *itertools.accumulate(options["sizes"])])
        return [node("Slice", x, [a], [b], [options["axis"]]) for a, b in edges]
      case "concatenate":
        parts = [v for v, given in zip(values, step.invars, strict=True) if given.aval.size]
        return node("Concat", *parts, axis=options["dimension"])
      case "stack":
        parts = [node("Unsqueeze", value, [options["axis"]]) for value in values]
        return node("Concat", *parts, axis=options["axis"])
      case "select_n":
        no, yes = (self.cast(value, np.float32) for value in values[1:])
        return self.cast(node("Where", x, yes, no), _inner(target.dtype))
      case "dot_general" if options["dimension_numbers"][1] == ((), ()):
        (left,), (right,) = options["dimension_numbers"][0]
        if left == source.ndim - 1 and right == 0:
          return node("MatMul", *values)
      case "conv_general_dilated":
        convolved = node(
          "Conv",
          node("Transpose", x, perm=(0, 3, 1, 2)),
          np.transpose(values[1], (3, 2, 0, 1)),
          strides=options["window_strides"],
          dilations=options["rhs_dilation"],
          pads=np.transpose(options["padding"]).ravel().tolist(),
        )
        return node("Transpose", convolved, perm=(0, 2, 3, 1))
    raise NotImplementedError(f"no ONNX translation for the primitive {name}")

  def _taken(self, x: str, numbers: np.ndarray, source: Any) -> str:
    """The elements of `x` with these flat numbers. Along one axis, that needs few indices."""
    places = np.unravel_index(numbers, source.shape)
    for axis in range(source.ndim):
      after = source.ndim - axis - 1
      if numbers.ndim >= source.ndim:
        first: Any = (*[0] * axis, ..., *[0] * after)
        indices = places[axis][first]
        whole = np.arange(source.size).reshape(source.shape)
        if np.array_equal(np.take(whole, indices, axis), numbers):
          return self._node("Gather", x, indices.astype(np.int64), axis=axis)
    return self._node("Gather", self._node("Reshape", x, [-1]), numbers.astype(np.int64), axis=0)

  def _node(self, kind: str, *values: _Value, **attributes: Any) -> str:
    if kind == "Max" and not isinstance(values[1], str) and not np.any(values[1]):
      # Runtimes fuse a Relu into the layer before it.
      kind, values = "Relu", values[:1]
    name = next(self._names)
    inputs = [value if isinstance(value, str) else self._constant(value) for value in values]
    self.nodes.append(self._onnx.helper.make_node(kind, inputs, [name], **attributes))
    return name

  def _constant(self, value: Any) -> str:
    """Lists and 64-bit integers hold shapes, axes or indices."""
    index = isinstance(value, list) or value.dtype == np.int64
    array = np.asarray(value, np.int64 if index else _inner(value.dtype))
    self.constants.append(self._onnx.numpy_helper.from_array(array, next(self._names)))
    return self.constants[-1].name
