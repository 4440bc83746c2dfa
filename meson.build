project(
  'hadamard',
  'c', 'cython',
  version: '0.1.0',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_id() == 'msvc'
  error('The kernels use the vector extensions of GCC and Clang, which MSVC lacks. Build with MinGW-w64: set CC=gcc.')
endif
is_mingw = host_machine.system() == 'windows' and cc.get_id() == 'gcc'
if is_mingw
  # So that the wheel needs no libgomp, libwinpthread or libgcc beside it.
  add_project_link_arguments('-static', language: 'c')
endif

subdir('src/hadamard')
