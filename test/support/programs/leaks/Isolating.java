import java.io.File;
import java.net.URL;
import java.net.URLClassLoader;
import java.util.Arrays;

/** java Isolating CLASS ARGUMENT...: runs it in a loader that, like one of OSGi's, shows only the JDK of the boot class path. */
public class Isolating {
  public static void main(String[] args) throws Exception {
    String[] paths = System.getProperty("java.class.path").split(":");
    URL[] urls = new URL[paths.length];
    for (int at = 0; at < paths.length; at++) urls[at] = new File(paths[at]).toURI().toURL();
    ClassLoader loader = new URLClassLoader(urls, ClassLoader.getPlatformClassLoader()) {
      @Override
      protected Class<?> loadClass(String name, boolean resolves) throws ClassNotFoundException {
        if (name.startsWith("opswatch.")) throw new ClassNotFoundException(name);
        return super.loadClass(name, resolves);
      }
    };
    Thread.currentThread().setContextClassLoader(loader);
    loader.loadClass(args[0]).getMethod("main", String[].class).invoke(null, (Object) Arrays.copyOfRange(args, 1, args.length));
  }
}
