sources += files(
  'anchors.c',
  'data_owner.c',
  'foreign.c',
  'foreign_input.c',
  'origin.c',
  'project.c',
  'target.c',
)
