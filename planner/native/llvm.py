"""From LLVM's text to object code for this processor, and from object code to addresses."""

import functools
import struct
import threading
from typing import Any, NamedTuple

from planner.native import cache

_LOCK = threading.RLock()  # LLVM's context serves one thread at a time


class Processor(NamedTuple):
    """What object code depends on. It is in every key, as machines may share a cache."""

    triple: str
    name: str
    features: str

    @property
    def lanes(self) -> int:
        """Doubles in the widest vector register."""
        features = self.features.split(",")
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


@functools.cache
def processor() -> Processor | None:
    """This machine's, or `None` (with one notice) if it does not let a process make code."""
    try:
        import llvmlite.binding as binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
    except (ImportError, OSError, RuntimeError) as error:
        cache.notice(f"LLVM cannot run here ({error}); all is interpreted, and many times slower")
        return None
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # not known on every platform; the name then decides
        features = ""
    return Processor(binding.get_process_triple(), binding.get_host_cpu_name(), features)


def compile_module(text: str, *, optimise: bool) -> bytes:
    """Object code. Straight-line arithmetic gains nothing from `optimise`, which is slow."""
    import llvmlite.binding as binding

    with _LOCK:
        machine, module = _machine(), binding.parse_assembly(text)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        if optimise:
            # LLVM's own -O1 takes several times as long as these, and its code is no faster.
            builder = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options())
            passes = binding.create_new_module_pass_manager()
            passes.add_always_inliner_pass()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.add_global_dead_code_eliminate_pass()
            passes.run(module, builder)
        return machine.emit_object(module)


class Loaded:
    """Object code in executable memory, for as long as this object lives."""

    def __init__(self, code: bytes, symbols: dict[str, int] | None = None) -> None:
        """`symbols` are the addresses of what it calls, besides the C library."""
        import llvmlite.binding as binding

        with _LOCK:
            for name, address in (symbols or {}).items():
                binding.add_symbol(name, address)
            self._code = code  # LLVM reads it in place
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        with _LOCK:
            return int(self._engine.get_function_address(function))


def double(value: float) -> str:
    """The exact literal."""
    return f"0x{struct.pack('>d', value).hex()}"


def _machine() -> Any:
    import llvmlite.binding as binding

    host = processor()
    assert host is not None
    target = binding.Target.from_triple(host.triple)
    return target.create_target_machine(cpu=host.name, features=host.features, opt=1, jit=True)
