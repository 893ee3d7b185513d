halvisor_module(proxy)
