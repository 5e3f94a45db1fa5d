programs = []
foreach name : ['bare', 'kalman_step', 'paced', 'pca_fit']
  programs += executable(
    name,
    name + '.c',
    dependencies: [core, libmicrohttpd],
    build_by_default: false,
  )
endforeach
alias_target('benchmarks', programs)
