sources += files(
  'broker.c',
  'call.c',
  'denials.c',
  'parking.c',
  'processes.c',
  'send.c',
  'sockets.c',
  'supervisor.c',
  'unix.c',
)
