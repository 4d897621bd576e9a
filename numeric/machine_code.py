"""Machine code for this processor, from a module of LLVM's."""

from typing import Any

from llvmlite import binding

_ENGINES: list[Any] = []  # they own the code


def machine_code(module: Any, name: str) -> int:
    """The address of a function of the module. It stays valid for the life of the process."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    module.triple = binding.get_process_triple()
    target = binding.Target.from_triple(module.triple)
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=3, jit=True)
    parsed = binding.parse_assembly(str(module))
    parsed.verify()
    engine = binding.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    _ENGINES.append(engine)
    return int(engine.get_function_address(name))
