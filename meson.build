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
  error('The kernels use the vector extensions of GCC and Clang, which MSVC lacks.')
endif

subdir('src/hadamard')
