halvisor_module(proxy_vswitch backends core_store slicing topology
                translators_legacy translators_pipeline)
