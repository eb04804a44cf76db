# The official BLAKE3: the system's library, or else the C and assembly sources in librust-blake3-dev.
blake3 = dependency('libblake3', required: false, static: static)
if blake3.found()
  subdir_done()
endif

found = run_command('sh', '-c', 'ls -d /usr/share/cargo/registry/blake3-*/c | sort -V | tail -n 1', check: false)
folder = found.stdout().strip()
if folder == ''
  error('BLAKE3 is missing: install libblake3-dev or librust-blake3-dev')
endif

names = ['blake3.c', 'blake3_dispatch.c', 'blake3_portable.c']
if host_machine.cpu_family() == 'x86_64'
  foreach simd : ['sse2', 'sse41', 'avx2', 'avx512']
    names += 'blake3_@0@_x86-64_unix.S'.format(simd)
  endforeach
elif host_machine.cpu_family() == 'aarch64'
  names += 'blake3_neon.c'
endif
paths = []
foreach name : names
  paths += folder / name
endforeach

blake3 = declare_dependency(
  link_with: static_library('blake3', paths, override_options: ['warning_level=0', 'werror=false', 'optimization=3']),
  compile_args: ['-isystem', folder])
