package opswatch.agent.v2;

import java.io.FileDescriptor;

/** What the patched methods call, on the application's threads. Not even a lack of memory may reach the caller. */
public final class Hooks {
  static volatile HookedDescriptors descriptors;
  static volatile Loans loans;

  private Hooks() {}

  public static void opened(FileDescriptor descriptor) {
    try {
      HookedDescriptors current = descriptors;
      if (current != null) current.opened(descriptor);
    } catch (Throwable ignored) {
      // This descriptor goes unnamed.
    }
  }

  /** A directory stream, as of Files.list, has a number and no FileDescriptor. */
  public static void openedFolder(int number) {
    try {
      HookedDescriptors current = descriptors;
      if (current != null) current.openedFolder(number);
    } catch (Throwable ignored) {
      // This descriptor goes unnamed.
    }
  }

  public static void used(FileDescriptor descriptor) {
    try {
      HookedDescriptors current = descriptors;
      if (current != null) current.used(descriptor);
    } catch (Throwable ignored) {
      // This use goes unnamed.
    }
  }

  public static void closed(FileDescriptor descriptor) {
    try {
      HookedDescriptors current = descriptors;
      if (current != null) current.closed(descriptor);
    } catch (Throwable ignored) {
      // The next sweep sees that its link has changed.
    }
  }

  public static void asked(Object call) {
    try {
      Loans current = loans;
      if (current != null) current.asked(call);
    } catch (Throwable ignored) {
      // This call goes unnamed.
    }
  }

  public static void took(Object exchange) {
    try {
      Loans current = loans;
      if (current != null) current.took(exchange);
    } catch (Throwable ignored) {
      // This call goes unnamed.
    }
  }

  public static void wrote(Object pipeline) {
    try {
      Loans current = loans;
      if (current != null) current.wrote(pipeline);
    } catch (Throwable ignored) {
      // This call goes unnamed.
    }
  }

  public static void gaveBack(Object giver, Object connection) {
    try {
      Loans current = loans;
      if (current != null) current.gaveBack(giver, connection);
    } catch (Throwable ignored) {
      // It counts as lent until its next borrower.
    }
  }
}
