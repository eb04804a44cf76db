# Each folder adds its files to `sources`. Includes point from the last folder toward the first.
sources = []
subdir('base')
base_sources = sources
subdir('confine')
subdir('toml')
subdir('policy')
subdir('paths')
subdir('compare')
subdir('capsule')
subdir('store')
subdir('limits')
subdir('plan')
subdir('trace')
subdir('sandbox')
subdir('net')
subdir('record')
subdir('workers')
subdir('helper_control')
subdir('grants')
subdir('monitor')
subdir('target')
subdir('stack')
subdir('admission')
subdir('launch')
subdir('learn')
subdir('doctor')
subdir('export')

core = declare_dependency(
  link_with: static_library('core', sources, c_args: strict, dependencies: libraries),
  include_directories: '.',
  compile_args: strict,
  dependencies: libraries)

subdir('cli')
