import java.io.IOException;
import java.net.URI;
import java.net.URISyntaxException;
import java.nio.file.Files;
import java.nio.file.Paths;
import java.nio.file.attribute.PosixFilePermissions;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.DelegateToFileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RawLocalFileSystem;
import org.apache.hadoop.fs.permission.FsPermission;

/**
 * Hadoop's local files, for a node manager that lacks Hadoop's native library, as Maven's does.
 * It would otherwise start chmod for each file of a packed environment, which takes minutes.
 */
public class QuickLocalFiles extends DelegateToFileSystem {
  public QuickLocalFiles(URI uri, Configuration settings) throws IOException, URISyntaxException {
    super(uri, new RawLocalFileSystem(), settings, "file", false);
  }

  @Override
  public boolean isValidName(String name) {
    return true;
  }

  @Override
  public void setPermission(Path path, FsPermission wanted) throws IOException {
    String letters =
        wanted.getUserAction().SYMBOL + wanted.getGroupAction().SYMBOL + wanted.getOtherAction().SYMBOL;
    Files.setPosixFilePermissions(
        Paths.get(path.toUri().getPath()), PosixFilePermissions.fromString(letters));
  }
}
