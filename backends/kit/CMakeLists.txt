halvisor_module()
