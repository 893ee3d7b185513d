halvisor_module(core_flow)
