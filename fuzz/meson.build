# Calls to each of these go to a stand-in: see STAND_IN in harness.h.
replaced = []
foreach name : ['call_read', 'call_take_fd', 'call_take_socket', 'getent_start', 'host_find_helper',
    'message_receive', 'monitor_begin_work', 'sandbox_relay_signal', 'sharing_offer', 'spawn_process',
    'spawn_watched']
  replaced += '-Wl,--wrap=' + name
endforeach

fuzz_targets = declare_dependency(dependencies: [gateway_core, import_core], include_directories: '../lib',
  link_args: replaced,
  sources: files('files.c', 'harness.c', 'importers.c', 'library.c', 'log_worker.c', 'messages.c', 'mock_monitor.c',
    'monitor.c', 'monitor_checks.c', 'monitor_world.c', 'portal.c', 'relay_worker.c', 'run.c', 'texts.c', 'workers.c',
    '../lib/fetch_reader.c', '../lib/ring.c'))

if get_option('fuzz')
  executable('fuzzer', 'libfuzzer.c', dependencies: fuzz_targets, link_args: '-fsanitize=fuzzer')
else
  test('corpora', executable('replay', 'replay.c', dependencies: fuzz_targets),
    args: meson.current_source_dir() / 'corpus')
endif
