unit_tests = run_command('find', '.', '-name', 'test_*.c', '-printf', '%P\n', check: true).stdout().split()
unit_support = run_command('find', '.', '-name', '*.c', '!', '-name', 'test_*', check: true).stdout().split()

libunit = static_library('unit', unit_support, c_args: data_flag, dependencies: [api, check])

foreach source : unit_tests
  name = fs.stem(source)
  program = executable(
    name,
    source,
    c_args: data_flag,
    link_with: libunit,
    link_args: ['-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc'],
    dependencies: [api, check],
    build_by_default: false,
  )
  test(name, program, timeout: 600)
endforeach
