programs = []
foreach source : run_command('find', '.', '-name', '*.c', '-printf', '%P\n', check: true).stdout().split()
  programs += executable(fs.stem(source), source, dependencies: [core, dependency('libmicrohttpd')], build_by_default: false)
endforeach
alias_target('benchmarks', programs)
