package opswatch.agent.v2;

/** A method of Hooks, and the instructions that load its arguments in the method that calls it. */
enum Hook {
  OPENED("opened", "(Ljava/io/FileDescriptor;)V", 0x2a), // aload_0
  OPENED_FOLDER("openedFolder", "(I)V", 0x15, 4), // iload 4
  USED("used", "(Ljava/io/FileDescriptor;)V", 0x2b), // aload_1
  CLOSED("closed", "(Ljava/io/FileDescriptor;)V", 0x2b),
  ASKED("asked", "(Ljava/lang/Object;)V", 0x2a),
  TOOK_FOR_SELF("took", "(Ljava/lang/Object;)V", 0x2a),
  TOOK_FOR_ARGUMENT("took", "(Ljava/lang/Object;)V", 0x2b),
  WROTE("wrote", "(Ljava/lang/Object;)V", 0x2a),
  GAVE_BACK_OWN("gaveBack", "(Ljava/lang/Object;Ljava/lang/Object;)V", 0x2a, 0x2a),
  GAVE_BACK_ARGUMENT("gaveBack", "(Ljava/lang/Object;Ljava/lang/Object;)V", 0x2a, 0x2b);

  final String method;
  final String signature;
  final int[] load;

  Hook(String method, String signature, int... load) {
    this.method = method;
    this.signature = signature;
    this.load = load;
  }

  /** The hook that a JDK method gets, or null. */
  static Hook of(String owner, String method, String signature) {
    if (method.equals("<init>")) {
      if (owner.endsWith("/FileDescriptor") && signature.equals("()V")) return OPENED;
      boolean takesNumber = signature.startsWith("(Lsun/nio/fs/UnixPath;JI");
      return owner.endsWith("/UnixSecureDirectoryStream") && takesNumber ? OPENED_FOLDER : null;
    }
    if (!signature.startsWith("(Ljava/io/FileDescriptor;")) return null;
    if (method.equals("close")) return CLOSED;
    if (method.equals("socketRead")) return USED;
    return owner.endsWith("/SocketDispatcher") && method.matches("(read|write)v?") ? USED : null;
  }
}
