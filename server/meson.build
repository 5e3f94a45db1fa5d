server_sources = run_command('find', '.', '-name', '*.c', check: true).stdout().split()

latentd = executable('latentd', server_sources, dependencies: [api, dependency('libmicrohttpd')], install: true, link_args: ['-Wl,-u,pca_model,-u,tsne_model,-u,umap_model,-u,mds_model,-u,diffusion_map_model,-u,msvd_model,-u,random_projection_model,-u,nmf_model,-u,mca_model,-u,lsi_model,-u,arima_model,-u,var_model,-u,decomposition_model,-u,state_space_model,-u,linear_gaussian_model,-u,gmm_model,-u,kmeans_model,-u,binomial_mixture_model,-u,mixture_of_experts_model,-u,hmm_model,-u,kalman_filter,-u,ekf_filter,-u,ukf_filter,-u,var3d_filter,-u,enkf_filter,-u,etkf_filter,-u,letkf_filter,-u,particle_filter,-u,hmm_filter'])

# The flags are declared once, so the man page is made from --help.
custom_target(
  output: 'latentd.1',
  input: 'latentd.h2m',
  command: [find_program('help2man'), '--no-info', '--include', '@INPUT@', '--output', '@OUTPUT@', latentd],
  install: true,
  install_dir: get_option('mandir') / 'man1',
)
