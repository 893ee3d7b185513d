halvisor_module(core_openflow config)
