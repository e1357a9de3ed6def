import static java.nio.file.StandardOpenOption.READ;
import static java.nio.file.StandardOpenOption.WRITE;

import java.io.IOException;
import java.nio.MappedByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.channels.FileChannel.MapMode;
import java.nio.file.Path;
import java.util.zip.CRC32;

/** Usage: MapFile FILE OFFSET TEXT. Prints the file's CRC-32, then stores the text in it. */
public class MapFile {
    public static void main(String[] words) throws IOException {
        Path path = Path.of(words[0]);
        try (FileChannel file = FileChannel.open(path, READ)) {
            CRC32 sum = new CRC32();
            sum.update(file.map(MapMode.READ_ONLY, 0, file.size()));
            System.out.println(sum.getValue());
        }
        try (FileChannel file = FileChannel.open(path, READ, WRITE)) {
            MappedByteBuffer memory = file.map(MapMode.READ_WRITE, 0, file.size());
            memory.put(Integer.parseInt(words[1]), words[2].getBytes());
            memory.force();
        }
    }
}
