import type { Frame } from '../observation.ts';

const GO_STANDARD = new Set(
  `archive bufio bytes compress container context crypto database debug embed encoding errors expvar fmt go hash html image
  internal io iter log maps math mime net os path plugin reflect regexp runtime slices sort strconv strings sync syscall
  testing text time vendor`.split(/\s+/),
);
const SYSTEM_RUNTIME =
  /\/(libc|libpthread|libstdc\+\+|libc\+\+|libgcc_s|libstd-\w+|ld-linux[^/]*|ld-musl[^/]*)[-.][^/]*$/;
const SYSTEM_LIBRARY = /^(\/usr(\/local)?)?\/lib(64)?\/.*\.so(\.[\d.]+)?$/;
const RUNTIME_SOURCE = /^\/rustc\/|(^|\/)library\/(std|core|alloc)\/src\/|\/include\/(c\+\+|\w+-linux-gnu)\//;
const LIBRARY_SOURCE = /^\/usr\/(local\/)?include\/|\/\.?cargo\/(registry|git)\//;
const RUNTIME_NAME = /^<?(std|core|alloc|__gnu_cxx)::|^_ZN?K?(St|3std|4core|5alloc)|^(_start|__libc_\w+|__rust_\w+)$/;
const LIBRARY_NAME = /^<?(boost|asio|tokio|mio|hyper|socket2)::/;

export function originOfGo(name: string, file: string): Frame['origin'] {
  if (/@v\d|\/pkg\/mod\/|\/vendor\//.test(file)) return 'library';
  // net/http.(*Client).do, but not net.example.com/shop.Checkout
  const [, root = ''] = /^([^./]+)(?:\/|\.[^/]*(?:\[|$))/.exec(name) ?? [];
  return GO_STANDARD.has(root) ? 'runtime' : 'application';
}

export function originOfNative({
  function: name = '',
  file = '',
  module = '',
}: Omit<Frame, 'origin'>): Frame['origin'] {
  if (SYSTEM_RUNTIME.test(module) || RUNTIME_SOURCE.test(file) || RUNTIME_NAME.test(name)) return 'runtime';
  return SYSTEM_LIBRARY.test(module) || LIBRARY_SOURCE.test(file) || LIBRARY_NAME.test(name)
    ? 'library'
    : 'application';
}
