"""Picture quality: PSNR and SSIM, as FFmpeg's filters define them."""
