# The program carries its AppArmor profile, for people who have nothing else.
profile = configuration_data()
profile.set_quoted('APPARMOR_PROFILE',
  fs.read(meson.project_source_root() / 'packaging/apparmor/ambit').replace('\n', '\\n'))
configure_file(output: 'apparmor_profile.h', configuration: profile)

sources += files(
  'advice.c',
  'census.c',
  'errands.c',
  'filter.c',
  'freezer.c',
  'init.c',
  'init_calls.c',
  'landlock.c',
  'logs.c',
  'made_files.c',
  'mounts.c',
  'namespaces.c',
  'orders.c',
  'privileges.c',
  'probes.c',
  'program.c',
  'root.c',
  'sandbox.c',
  'streams.c',
  'tree.c',
  'user.c',
  'waiting.c',
  'watch.c',
  'watchdog.c',
)
