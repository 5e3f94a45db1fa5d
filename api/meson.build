api_sources = run_command('find', '.', '-name', '*.c', check: true).stdout().split()

api_needs = [core, storage, dependency('jansson'), dependency('zlib')]
libapi = static_library('api', api_sources, dependencies: api_needs)
api = declare_dependency(link_with: libapi, dependencies: api_needs)
