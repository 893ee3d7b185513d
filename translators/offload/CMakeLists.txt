halvisor_module(translators_pipeline PkgConfig::uv)
