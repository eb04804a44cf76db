# The names come from the compiler's own headers, so a cross build gets its target's table.
sources += custom_target(output: 'syscall_names.h', capture: true, command: ['sh', '-c', '''
  echo '#include <asm/unistd.h>' | "$@" -E -dM - | awk '$2 ~ /^__NR_/ && $2 !~ /_(syscalls|arch_specific_syscall)$/ {
    printf "[%s] = %c%s%c,%c", $2, 34, substr($2, 6), 34, 10 }'
''', 'sh', cc.cmd_array()])

sources += custom_target(input: 'wasi_node.cjs', output: 'wasi_node.h', capture: true,
  command: ['sh', '-c', 'od -An -v -tu1 "$1" | sed "s/[0-9][0-9]*/&,/g"', 'sh', '@INPUT@'])

sources += files(
  'answer.c',
  'answer_paths.c',
  'appdata.c',
  'command.c',
  'cross.c',
  'delegation.c',
  'endpoints.c',
  'environment.c',
  'furnish.c',
  'host.c',
  'logs.c',
  'network.c',
  'plan.c',
  'portal.c',
  'redox.c',
  'resources.c',
  'secrets.c',
  'sel4.c',
  'sel4_memory.c',
  'syscalls.c',
  'trust.c',
  'wasi.c',
  'wasi_command.c',
  'wasi_engine.c',
)
