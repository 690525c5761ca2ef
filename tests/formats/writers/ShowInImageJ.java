import ij.IJ;
import ij.ImagePlus;
import ij.measure.Calibration;

/** Prints a line for each file: what ImageJ shows of it, or "refused". */
public class ShowInImageJ {
    public static void main(String[] paths) {
        for (String path : paths) {
            System.out.println("file\t" + path + "\t" + describe(path));
        }
        System.exit(0);
    }

    static String describe(String path) {
        ImagePlus image;
        try {
            IJ.redirectErrorMessages(true);
            image = path.contains("large") ? IJ.openVirtual(path) : IJ.openImage(path);
        } catch (RuntimeException error) {
            image = null;
        }
        if (image == null) {
            return "refused";
        }
        Calibration sizes = image.getCalibration();
        image.setSlice(image.getStackSize());
        double last = image.getProcessor().getPixelValue(image.getWidth() - 1, image.getHeight() - 1);
        double[] numbers = {
            image.getNFrames(), image.getNChannels(), image.getNSlices(), image.getHeight(),
            image.getWidth(), sizes.pixelDepth, sizes.pixelHeight, sizes.pixelWidth,
            sizes.getZ(0), sizes.getY(0), sizes.getX(0), last,
        };
        return java.util.Arrays.toString(numbers);
    }
}
