fuzz_shared = files('../unit/api/in_process.c', 'fuzz.c')
libfuzz = static_library('fuzz', fuzz_shared, c_args: data_flag, dependencies: api)

fuzzers = []
foreach name : ['date', 'expression', 'import', 'json', 'lines', 'npy', 'number', 'record', 'table']
  fuzzers += executable(
    'fuzz_' + name,
    'fuzz_' + name + '.c',
    link_args: '-fsanitize=fuzzer',
    link_with: libfuzz,
    dependencies: api,
  )
endforeach
alias_target('fuzzers', fuzzers)
