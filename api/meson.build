api_sources = run_command('find', '.', '-name', '*.c', check: true).stdout().split()

api_sources += custom_target(
  output: 'openapi_frame.c',
  input: 'openapi/frame.json',
  command: [embed, 'openapi_frame', '@INPUT@'],
  capture: true,
)

api_needs = [core, storage, dependency('jansson'), dependency('zlib')]
libapi = static_library('api', api_sources, dependencies: api_needs)
api = declare_dependency(link_with: libapi, dependencies: api_needs)
