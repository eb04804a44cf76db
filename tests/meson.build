cmocka = dependency('cmocka')

# A cross build is tested under qemu-user, which needs a stand-in for one system call.
emulation = []
if meson.is_cross_build()
  emulation = declare_dependency(sources: files('../tools/cross-openat2.c'), link_args: '-Wl,--wrap=syscall')
  executable('ambit-emulated', objects: ambit.extract_all_objects(recursive: false),
    dependencies: [core, emulation], link_args: static ? ['-static-pie'] : [])
endif

# Each name is a cmocka program, unit/test_NAME.c.
unit_tests = [
  'authority',
  'diff',
  'expansion',
  'paths',
  'dns',
  'endpoint',
  'names',
  'filter',
  'root',
  'fold',
  'meaning',
  'rule',
  'severity',
  'value',
  'web',
  'cache',
  'capsule',
  'digest',
  'tamper',
  'key',
  'libpath',
  'proc',
  'program',
  'manifest',
  'toml',
  'toml_suite',
  'transcript',
  'elf',
  'merge',
  'strace',
  'stack_file',
]
foreach name : unit_tests
  test(name, executable('test_' + name, 'unit/test_@0@.c'.format(name), dependencies: [core, cmocka, emulation]),
    timeout: 120)
endforeach

gateway_tests = get_option('helpers') ? ['hello', 'issuer', 'rates'] : []
foreach name : gateway_tests
  test(name, executable('test_' + name, 'unit/test_@0@.c'.format(name), dependencies: [gateway_core, cmocka]))
endforeach

test('endpoints', executable('test_endpoints', 'unit/test_endpoints.c', include_directories: '../src',
  link_with: libambit.get_static_lib(), dependencies: [cmocka, library_needs]), timeout: 120)
test('fetch_reader', executable('test_fetch_reader', 'unit/test_fetch_reader.c', '../lib/fetch_reader.c',
  include_directories: include_directories('../lib'), dependencies: [core, cmocka]))

# The end-to-end tests run these in sandboxes that hold no libraries, so they are static and never sanitized.
executable('probe', 'probe/main.c', 'probe/calls.c', 'probe/signals.c', 'probe/sockets.c', 'probe/tcp.c',
  'probe/service.c', 'probe/usage.c',
  c_args: strict, link_args: '-static', dependencies: dependency('threads'),
  override_options: ['b_sanitize=none', 'b_pie=false'])
executable('probe-paths', 'differential/probe.c', c_args: strict, link_args: '-static',
  override_options: ['b_sanitize=none', 'b_pie=false'])
executable('probe-inject', 'probe/inject.c', c_args: strict, link_args: '-static',
  override_options: ['b_sanitize=none', 'b_pie=false'])
