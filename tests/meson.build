data_flag = '-DTEST_DATA="@0@"'.format(meson.current_source_dir() / 'data')

check = dependency('check', required: get_option('tests'))
if check.found()
  subdir('unit')
endif
if get_option('fuzz')
  subdir('fuzz')
endif
subdir('bench')
