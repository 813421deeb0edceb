"""A stand-in CUDA device for a CPU-only torch: ``with pretend_cuda() as log: ...``.

Its tensors say that they are on another device, and compute on the CPU. As on a GPU, they refuse
``numpy()`` and mixing with host tensors. It logs every operation and every wait, and replays the
known faults of CUDA in ``QUIRKS``, or refuses the operations that have them. It cannot show real
kernels' rounding, speed or memory.
"""

from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode

from experiments.speed.counting import INDEXING, waits_for_result

# A CPU-only build has no device guard for CUDA, so "cuda" is sent to a Python back end. torch 2.9
# has no such back ends, and lends the guard of its lazy tensors.
if register := getattr(backend_registration, "_setup_privateuseone_for_python_backend", None):
    register("cudafake")
CUDA, CPU = torch.device("cudafake:0" if register else "lazy:0"), torch.device("cpu")
COMPOSITE = torch._C.DispatchKey.CompositeImplicitAutograd


class OnGpu(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        with torch.inference_mode(False):
            self = torch.Tensor._make_wrapper_subclass(
                cls, host.shape, host.stride(), host.storage_offset(), dtype=host.dtype, device=CUDA
            )
        self.host = host
        return self

    @classmethod
    def __torch_dispatch__(cls, *args, **kwargs):
        raise RuntimeError("used outside pretend_cuda()")

    def __repr__(self):
        return f"OnGpu({self.host})"

    if not register:
        device = property(lambda self: torch.device("cuda:0"))

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, **_):
        raise TypeError("can't convert cuda:0 device type tensor to numpy")


def product_without_a_compiler(op, *operands, **options):
    """Only ``bmm`` is known to need one. ``@`` and ``einsum`` pick among these by their operands'
    shapes and strides, so all are refused.
    """
    if operands[-1].shape[-2] == 1:
        raise RuntimeError("Failed to find C compiler. Please specify via CC environment variable.")
    return op(*operands, **options)


def solve_that_drops_right_hand_sides(op, matrix, right, **options):
    result = op(matrix, right, **options)
    if result.ndim > 2:
        result[..., 524_280:] = 0
    return result


def topk_with_the_last_tie_first(op, values, k, dim=-1, *rest):
    top, places = op(values.flip(dim), k, dim, *rest)
    return top, values.shape[dim] - 1 - places


def sort_with_the_last_tie_first(op, values, *rest, **options):
    if options.get("stable"):
        return op(values, *rest, **options)
    dim = rest[0] if rest else options.get("dim", -1)
    ordered, places = op(values.flip(dim), *rest, **options)
    return ordered, values.shape[dim] - 1 - places


def compiled_at_first_use(op, *operands, **options):
    raise RuntimeError(f"{op} is compiled at its first use on CUDA, which can fail.")


#: torch compiles these at run time, as it does ``lgamma`` and ``digamma``, which a fit needs.
#: Determinants are here for their ``prod``.
COMPILED = (
    *("exp2", "erfc", "erfinv", "sinc", "i0", "polygamma", "gcd", "lcm", "kaiser_window"),
    *("prod", "_linalg_det", "_linalg_slogdet"),
    *(f"special_{name}" for name in ("entr", "erfcx", "ndtri", "log_ndtr", "zeta", "airy_ai")),
    *(f"special_{name}" for name in ("i0e", "i1", "i1e")),
    *(f"special_{name}" for name in dir(torch.special) if "bessel" in name or "polynomial" in name),
)
PRODUCTS = ("mm", "bmm", "addmm", "addmm_", "baddbmm", "baddbmm_", "addbmm", "addbmm_")
#: These overflow from 2³¹ elements.
OVERFLOWING = {*PRODUCTS, "mv", "dot", "sort", "topk", "cumsum", "cumsum_", "cummax", "cummin"}
QUIRKS = {
    **{name + end: compiled_at_first_use for name in COMPILED for end in ("", "_")},
    **dict.fromkeys(PRODUCTS, product_without_a_compiler),
    "linalg_solve_triangular": solve_that_drops_right_hand_sides,
    "topk": topk_with_the_last_tie_first,
    "sort": sort_with_the_last_tie_first,
}


def mapped(function, value):
    if isinstance(value, torch.Tensor):
        return function(value)
    if isinstance(value, list | tuple):
        return type(value)([mapped(function, item) for item in value])
    return value


@cache
def facts(op):
    return op.overloadpacket.__name__, op.has_kernel_for_dispatch_key(COMPOSITE)


class Log(TorchDispatchMode):
    def __init__(self, hooks):
        super().__init__()
        self.hooks, self.ops, self.waits = QUIRKS | hooks, Counter(), Counter()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        kwargs, (name, is_composite), tensors = dict(kwargs or {}), facts(op), []
        mapped(tensors.append, (args, [*kwargs.values()]))
        from_gpu, target = any(isinstance(t, OnGpu) for t in tensors), kwargs.get("device")
        if not from_gpu and (target is None or target.type != CUDA.type) and name != "to":
            return op(*args, **kwargs)
        if is_composite:  # See what CUDA would run.
            with self:
                return op._op_dk(COMPOSITE, *args, **kwargs)
        to_gpu = from_gpu if target is None else target.type == CUDA.type
        if name == "copy_":
            from_gpu, to_gpu = isinstance(args[1], OnGpu), isinstance(args[0], OnGpu)
        if name not in ("_to_copy", "copy_"):
            self._refuse_mixing(op, name, args, tensors)
        elif from_gpu != to_gpu:
            self.waits["to device" if to_gpu else "to host"] += 1
        if name in OVERFLOWING and any(t.numel() >= 2**31 for t in tensors):
            raise RuntimeError(f"{op} can overflow from 2³¹ elements on CUDA.")
        self.waits["result"] += waits_for_result(name, args, kwargs)
        self.ops[name] += not op.is_view
        if target is not None:
            kwargs["device"] = CPU

        def host(tensor):
            return getattr(tensor, "host", tensor)

        args, kwargs = mapped(host, args), {k: mapped(host, v) for k, v in kwargs.items()}
        hook = self.hooks.get(name)
        result = hook(op, *args, **kwargs) if hook else op(*args, **kwargs)
        written = {id(host(t)): t for t in tensors} if op._schema.is_mutable else {}
        return mapped(lambda t: self._wrapped(t, written.get(id(t)), to_gpu), result)

    @staticmethod
    def _refuse_mixing(op, name, args, tensors):
        """A host scalar may join in. A host index is refused too, as it hides a blocking copy."""
        on_host = [t for t in tensors if not isinstance(t, OnGpu)]
        if any(t.ndim for t in on_host) or (name in INDEXING and not isinstance(args[0], OnGpu)):
            raise RuntimeError(f"{op}: expected all tensors on one device, found cuda:0 and cpu")

    @staticmethod
    def _wrapped(tensor, mine, to_gpu):
        if mine is None:
            return OnGpu(tensor) if to_gpu else tensor
        if mine.shape != tensor.shape or mine.stride() != tensor.stride():  # squeeze_ and the like
            with torch.utils._mode_utils.no_dispatch():
                torch._C._set_meta_in_tls_dispatch_include(True)
                mine.as_strided_(tensor.shape, tensor.stride(), tensor.storage_offset())
                torch._C._set_meta_in_tls_dispatch_include(False)
        return mine


class Makers(TorchFunctionMode):
    """These build on the device below the dispatcher's sight."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        def sent(x):
            return CUDA if isinstance(x, torch.device) and x.type == "cuda" else x

        args, kwargs = tuple(map(sent, args)), {k: sent(v) for k, v in (kwargs or {}).items()}
        if func is torch.Tensor.new_tensor and isinstance(args[0], OnGpu):
            return torch.tensor(args[1], dtype=args[0].dtype).to(CUDA)
        is_for_gpu = str(kwargs.get("device")).startswith(("cuda", CUDA.type))
        if func in (torch.tensor, torch.as_tensor) and is_for_gpu:
            return func(*args, **kwargs | {"device": CPU}).to(CUDA)
        return func(*args, **kwargs)


def autocast(real, device_type, **options):
    return real("cpu", **options)


@contextmanager
def pretend_cuda(free=8 << 30, **hooks):
    """A hook, named after an aten operation, stands in for it: ``hook(op, *host_arguments)``."""
    answers = {
        "is_available": True,
        "_lazy_init": None,
        "mem_get_info": (free, free),
        "current_device": 0,
        "memory_reserved": 0,
        "memory_allocated": 0,
        "empty_cache": None,
        "is_bf16_supported": True,
        "get_device_name": "stand-in",
    }
    with ExitStack() as stack:
        for name, answer in answers.items():
            stack.enter_context(patch.object(torch.cuda, name, lambda *a, _r=answer, **k: _r))
        if not register:  # Autocasting does not know the lazy device.
            stack.enter_context(patch.object(torch, "autocast", partial(autocast, torch.autocast)))
        stack.enter_context(Makers())
        yield stack.enter_context(Log(hooks))
