sources += files(
  'agent.c',
  'bundle.c',
  'key.c',
  'keyfile.c',
  'keypair.c',
  'libpath.c',
  'signer.c',
  'sshwire.c',
)
