package opswatch.agent.v2;

import java.io.FileDescriptor;
import java.io.IOException;
import java.lang.reflect.Field;
import java.nio.file.Files;
import java.nio.file.Paths;

/** Tells which of the kernel's descriptors a FileDescriptor stands for. */
final class DescriptorNumbers {
  private final Field field;

  DescriptorNumbers(Fields fields) throws ReflectiveOperationException {
    field = fields.find(FileDescriptor.class, "fd");
  }

  /** Negative before it is opened, and after java.io has closed it. NIO leaves the number in place. */
  int of(FileDescriptor descriptor) {
    try {
      return field.getInt(descriptor);
    } catch (IllegalAccessException impossible) {
      return -1;
    }
  }

  /** Such as `socket:[48213]`, or null if it is closed. This needs no descriptor and touches no mount. */
  static String linkOf(int number) {
    try {
      return Files.readSymbolicLink(Paths.get("/proc/self/fd/" + number)).toString();
    } catch (IOException closed) {
      return null;
    }
  }
}
