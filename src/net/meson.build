sources += files(
  'dns.c',
  'inherited.c',
  'listeners.c',
  'netlink.c',
  'peer.c',
  'switchboard.c',
)
