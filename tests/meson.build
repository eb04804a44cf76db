cmocka = dependency('cmocka')

# Each name is a cmocka program, unit/test_NAME.c.
unit_tests = [
  'authority',
  'diff',
  'expansion',
  'dns',
  'endpoint',
  'names',
  'filter',
  'fold',
  'meaning',
  'rule',
  'severity',
  'value',
  'cache',
  'capsule',
  'digest',
  'tamper',
  'key',
  'libpath',
  'program',
  'manifest',
  'toml',
  'toml_suite',
  'elf',
  'merge',
  'strace',
]
foreach name : unit_tests
  test(name, executable('test_' + name, 'unit/test_@0@.c'.format(name), dependencies: [core, cmocka]), timeout: 120)
endforeach

# The end-to-end tests run this in sandboxes that hold no libraries, so it is static and never sanitized.
executable('probe', 'probe/main.c', 'probe/calls.c', 'probe/signals.c', 'probe/sockets.c', 'probe/tcp.c',
  'probe/usage.c',
  c_args: strict, link_args: '-static', dependencies: dependency('threads'),
  override_options: ['b_sanitize=none', 'b_pie=false'])
