# All but main.c, so that the readers can be linked into other programs too.
import_libraries = [core, dependency('libarchive')]
import_core = declare_dependency(dependencies: import_libraries, link_with: static_library('import',
  'cocoon.c',
  'cocoon_allow.c',
  'cocoon_authority.c',
  'cocoon_deny.c',
  'cocoon_manifest.c',
  'cocoon_unpack.c',
  'draft.c',
  'redox.c',
  'zerok.c',
  dependencies: import_libraries))
