sources += files(
  'agent.c',
  'key.c',
  'keyfile.c',
  'keypair.c',
  'signer.c',
  'sshwire.c',
)
