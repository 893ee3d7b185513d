halvisor_module(proxy_circuits proxy_mpls proxy_vswitch backends core_store
                slicing topology translators_gate translators_legacy
                translators_pipeline)
