halvisor_module(core_base)
