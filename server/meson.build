server_sources = files(
  'access.c',
  'clients.c',
  'console.c',
  'exchange.c',
  'file.c',
  'flags.c',
  'listener.c',
  'log.c',
  'machine.c',
  'main.c',
  'metrics.c',
  'reply.c',
  'server.c',
  'tokens.c',
  'uri.c',
)

server_sources += custom_target(
  output: 'console_files.c',
  input: [
    'console/api.js',
    'console/charts.js',
    'console/console.css',
    'console/dom.js',
    'console/filter.js',
    'console/forecast.js',
    'console/index.html',
    'console/main.js',
    'console/model.js',
    'console/reference.js',
    'console/scatter.js',
    'console/upload.js',
    '/usr/share/javascript/chart.js/chart.min.js',
  ],
  command: [embed, 'console_files', '@INPUT@'],
  capture: true,
)

libmicrohttpd = dependency('libmicrohttpd')
latentd = executable('latentd', server_sources, dependencies: [api, libmicrohttpd], install: true)

# The flags are declared once, so the man page is made from --help.
custom_target(
  output: 'latentd.1',
  input: 'latentd.h2m',
  command: [find_program('help2man'), '--no-info', '--include', '@INPUT@', '--output', '@OUTPUT@', latentd],
  install: true,
  install_dir: get_option('mandir') / 'man1',
)
