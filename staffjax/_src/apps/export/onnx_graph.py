"""Translates a JAX function into an ONNX graph, one primitive at a time.

It knows the primitives that this project's networks use. (jax2onnx knows more, but pins an older
Orbax than training needs.) Whatever depends on weights alone is computed here and stored.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from staffjax._src.system.errors import UsageError, import_extra

_OPSET, _IR_VERSION = 18, 8
_PLAIN = {
  "add": "Add", "sub": "Sub", "mul": "Mul", "div": "Div", "max": "Max", "min": "Min",
  "exp": "Exp", "log": "Log", "neg": "Neg", "abs": "Abs", "floor": "Floor", "ceil": "Ceil",
  "round": "Round", "sign": "Sign", "eq": "Equal", "gt": "Greater", "ge": "GreaterOrEqual",
  "lt": "Less", "le": "LessOrEqual", "and": "And", "or": "Or", "not": "Not",
  "sqrt": "Sqrt", "logistic": "Sigmoid", "stop_gradient": "Identity", "copy": "Identity",
}  # fmt: skip
_REDUCTIONS = {
  "reduce_max": "ReduceMax", "reduce_or": "ReduceMax", "reduce_sum": "ReduceSum",
  "reduce_min": "ReduceMin",
}  # fmt: skip
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
# Whole numbers are held as floats, which are exact up to this.
_EXACT = 2**24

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
  ends = [graph.declared(*item) for item in inputs.items()], [graph.declared(output, shape)]
  return onnx.helper.make_model(
    onnx.helper.make_graph(graph.nodes, "staffjax", *ends, graph.constants),
    opset_imports=[onnx.helper.make_opsetid("", _OPSET)],
    ir_version=_IR_VERSION,
    producer_name="staffjax",
  ).SerializeToString()


def _inner(dtype: Any) -> np.dtype:
  """Runtimes lack many operators for bytes, so inside the graph every number is a float."""
  return np.dtype(bool if dtype == np.bool_ else np.float32)


def _inner_shapes(traced: Any) -> list[Any]:
  return [jax.ShapeDtypeStruct(out.shape, _inner(out.dtype)) for out in traced.out_avals]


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
      elif primitive.name == "while":
        results = self._loop(step, values)
      elif primitive.name == "cond":
        # Of a choice by platform, the last branch is the one for any.
        last_only = step.params.get("branches_platforms")
        branches = step.params["branches"][-1 if last_only else 0 :]
        results = self._choice(branches, values[0], values[1:])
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

  def _loop(self, step: Any, values: list[_Value]) -> list[str]:
    tests, bodies = step.params["cond_nconsts"], step.params["body_nconsts"]
    test, body, state = values[:tests], values[tests : tests + bodies], values[tests + bodies :]

    def goes_on(state: list[_Value]) -> _Value:
      return self.run(step.params["cond_jaxpr"], [*test, *state])[0]

    def advance(count: str, going: str, *state: _Value) -> list[_Value]:
      after = self.run(step.params["body_jaxpr"], [*body, *state])
      return [goes_on(after), *after]

    shapes = [jax.ShapeDtypeStruct((), bool), *_inner_shapes(step.params["body_jaxpr"])]
    inner = self._subgraph(advance, [np.int64(0), *shapes], shapes)
    return self._nodes("Loop", len(state), "", goes_on(state), *state, body=inner)

  def _choice(self, branches: Sequence[Any], index: _Value, values: list[_Value]) -> list[_Value]:
    """The last of `branches` is taken at an `index` of their count less one."""
    if len(branches) == 1 or not isinstance(index, str):
      return self.run(branches[0 if len(branches) == 1 else int(index)], values)
    shapes = _inner_shapes(branches[0])
    last, others = (
      self._subgraph(functools.partial(self._choice, some, index, values), [], shapes)
      for some in (branches[-1:], branches[:-1])
    )
    is_last = self._node("GreaterOrEqual", index, np.float32(len(branches) - 1))
    return self._nodes("If", len(shapes), is_last, then_branch=last, else_branch=others)

  def _subgraph(self, function: Callable[..., Any], inputs: list[Any], outputs: list[Any]) -> Any:
    outer, self.nodes, names = self.nodes, [], [next(self._names) for _ in inputs]
    results = [self._node("Identity", value) for value in function(*names)]
    nodes, self.nodes = self.nodes, outer
    ends = map(self.declared, names, inputs), map(self.declared, results, outputs)
    return self._onnx.helper.make_graph(nodes, next(self._names), *map(list, ends))

  def declared(self, name: str, array: Any) -> Any:
    return self._onnx.helper.make_tensor_value_info(name, self.code(array.dtype), array.shape)

  def code(self, dtype: Any) -> int:
    return self._onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype))

  def cast(self, value: _Value, dtype: Any) -> str:
    return self._node("Cast", value, to=self.code(dtype))

  def _translate(self, step: Any, values: list[_Value]) -> str | list[str]:
    name, options, x, node = step.primitive.name, step.params, values[0], self._node
    source, target = step.invars[0].aval, step.outvars[0].aval
    if name == "div" and target.dtype.kind != "f":
      return self.cast(self.cast(node("Div", *values), np.int64), np.float32)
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
      case "gather" | "scatter" | "scatter-max" | "dynamic_slice" | "dynamic_update_slice":
        return self._indexed(step, values)
      case "clamp":
        return node("Min", node("Max", values[1], x), values[2])
      case "cumsum" if not options["reverse"]:
        return node("CumSum", x, np.int64(options["axis"]))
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

  def _indexed(self, step: Any, values: list[_Value]) -> str:
    """Reads or writes at places that are known only at run time. Like XLA, it clamps them."""
    name, node, x = step.primitive.name, self._node, values[0]
    source, target = step.invars[0].aval, step.outvars[0].aval
    if max(source.shape) > _EXACT:
      raise UsageError("the tile is too large for an ONNX graph. Give a smaller --tile.")

    def clamped(places: _Value, last: Any) -> str:
      inside = node("Min", node("Relu", places), np.asarray(last, np.float32))
      return self.cast(inside, np.int64)

    if name.startswith("dynamic"):
      part = target if name == "dynamic_slice" else step.invars[1].aval
      room = np.subtract(source.shape, part.shape)
      parts = (node("Reshape", place, [1]) for place in values[-source.ndim :])
      start = clamped(node("Concat", *parts, axis=0), room)
      if name == "dynamic_slice":
        return node("Slice", x, start, node("Add", start, list(part.shape)))
      margins = node("Concat", start, node("Sub", room.tolist(), start), axis=0)
      inside = self.cast(node("Pad", np.ones(part.shape, np.float32), margins), bool)
      return node("Where", inside, node("Pad", values[1], margins), x)
    numbers = step.params["dimension_numbers"]
    if name == "gather":
      (axis,) = numbers.start_index_map
      places = node("Squeeze", clamped(values[1], source.shape[axis] - 1), [-1])
      return node(
        "GatherElements" if numbers.operand_batching_dims else "Gather", x, places, axis=axis
      )
    # The scatters here index every axis. What is dropped goes to a spare element after the last.
    window = step.invars[2].aval.shape[step.invars[1].aval.ndim - 1 :] or (1,) * source.ndim
    drops = step.params["mode"] == jax.lax.GatherScatterMode.FILL_OR_DROP
    strides = np.cumprod([1, *source.shape[:0:-1]], dtype=np.int64)[::-1]
    start = clamped(values[1], np.subtract(source.shape, window) + drops)
    start = node("ReduceSum", node("Mul", start, strides), [-1], keepdims=1)
    places = node("Add", start, strides @ np.indices(window).reshape(len(window), -1))
    flat, places, updates = (node("Reshape", value, [-1]) for value in (x, places, values[2]))
    how = "max" if name == "scatter-max" else "none"
    done = node("ScatterElements", node("Pad", flat, [0, 1]), places, updates, reduction=how)
    return node("Reshape", node("Slice", done, [0], [-1]), list(source.shape))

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
    return self._nodes(kind, 1, *values, **attributes)[0]

  def _nodes(self, kind: str, count: int, *values: _Value, **attributes: Any) -> list[str]:
    """One node with this `count` of outputs."""
    names = [next(self._names) for _ in range(count)]
    inputs = [value if isinstance(value, str) else self._constant(value) for value in values]
    self.nodes.append(self._onnx.helper.make_node(kind, inputs, names, **attributes))
    return names

  def _constant(self, value: Any) -> str:
    """Lists and 64-bit integers hold shapes, axes or indices."""
    index = isinstance(value, list) or value.dtype == np.int64
    array = np.asarray(value, np.int64 if index else _inner(value.dtype))
    if array.size > 1024 and (array == array.flat[0]).all():
      return self._node("Expand", array.flat[0], list(array.shape))
    self.constants.append(self._onnx.numpy_helper.from_array(array, next(self._names)))
    return self.constants[-1].name
