cmocka = dependency('cmocka')

# Each name is a cmocka program, unit/test_NAME.c.
unit_tests = [
  'authority',
  'endpoint',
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
]
foreach name : unit_tests
  test(name, executable('test_' + name, 'unit/test_@0@.c'.format(name), dependencies: [core, cmocka]), timeout: 120)
endforeach
