sources += files(
  'elf.c',
  'elf_image.c',
  'facts.c',
  'merge.c',
  'strace.c',
  'strace_files.c',
  'strace_sockets.c',
  'strace_syntax.c',
  'strace_tasks.c',
)
