"""Writes motion and sound the way phone apps export them."""

import zipfile

import numpy as np

GRAVITY_M_S2 = 9.80665
UNIX_START_NS = 1_767_225_600 * 10**9


def made_up_imu(seconds=3.0, rate_hz=100):
    """A device that rocks about x and bounces, with gravity where its gyroscope says."""
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    tilt = 0.5 + 0.3 * np.sin(2 * t)
    force = GRAVITY_M_S2 * np.column_stack([0 * t, np.sin(tilt), np.cos(tilt)])
    force += np.column_stack([np.sin(11 * t), 0.5 * np.cos(7 * t), 2 * np.sin(12 * t)])
    rate = np.column_stack([0.6 * np.cos(2 * t), 0.05 * np.sin(3 * t), -0.04 * np.cos(5 * t)])
    return np.column_stack([t, force, rate]).round(5)


def on_other_clock(imu, offset_s, ppm=0.0):
    """The same samples, stamped by a clock that starts `offset_s` after the audio and runs `ppm` fast."""
    return np.column_stack([(imu[:, 0] - offset_s) * (1 + ppm * 1e-6), imu[:, 1:]])


def table_text(header, rows, separator=",", number="{:.6f}"):
    lines = [separator.join(number.format(value) for value in row) for row in rows]
    return "\n".join([header, *lines]) + "\n"


def write_plain(folder, imu):
    folder.mkdir(exist_ok=True)
    (folder / "imu.csv").write_text(table_text("t,ax,ay,az,gx,gy,gz", imu))
    return folder


def split_gravity(imu):
    """Any slow vector of the right length will do: readers only add the two up again."""
    slow = np.column_stack([np.convolve(axis, np.hanning(51), "same") for axis in imu[:, 1:4].T])
    gravity = GRAVITY_M_S2 * slow / np.linalg.norm(slow, axis=1, keepdims=True)
    return imu[:, 1:4] - gravity, gravity


def write_sensor_logger(folder, imu, platform="android", standardised=False):
    folder.mkdir(exist_ok=True)
    sign = -1 if platform != "android" and not standardised else 1
    linear, gravity = (sign * part for part in split_gravity(imu))
    if platform == "watchos":
        unit = 1 if standardised else GRAVITY_M_S2
        names = [name + axis for name in ("rotationRate", "gravity", "acceleration") for axis in "XYZ"]
        tables = {"WristMotion": (",".join(names), np.hstack([imu[:, 4:], gravity / unit, linear / unit]))}
    else:
        sensors = {"Accelerometer": linear, "Gravity": gravity, "Gyroscope": imu[:, 4:]}
        sensors |= {"Magnetometer": 40 + linear, "GyroscopeUncalibrated": imu[:, 4:] + 1}
        tables = {name: ("z,y,x", values[:, ::-1]) for name, values in sensors.items()}
    for name, (header, values) in tables.items():
        lines = [
            f"{UNIX_START_NS + round(t * 1e9)},{t:.6f}," + ",".join(f"{value:.8f}" for value in row)
            for t, row in zip(imu[:, 0], values, strict=True)
        ]
        (folder / f"{name}.csv").write_text("\n".join([f"time,seconds_elapsed,{header}", *lines]))
    (folder / "Metadata.csv").write_text(
        f"version,device name,platform,standardisation\n3,phone,{platform},{str(standardised).lower()}"
    )
    (folder / "Annotation.csv").write_text("")
    return folder


def write_phyphox(folder, imu, separator=",", decimal_mark="."):
    folder.mkdir(exist_ok=True)
    for name, label, unit, values in (
        ("Accelerometer", "Acceleration", "m/s^2", imu[:, 1:4]),
        ("Linear Acceleration", "Linear Acceleration", "m/s^2", split_gravity(imu)[0]),
        ("Gyroscope", "Gyroscope", "rad/s", imu[:, 4:]),
    ):
        header = separator.join(['"Time (s)"', *(f'"{label} {axis} ({unit})"' for axis in "xyz")])
        text = table_text(header, np.column_stack([imu[:, 0], values]), separator, "{:.9E}")
        (folder / f"{name}.csv").write_text(text.replace(".", decimal_mark))
    return folder


def write_coded(path, samples, rate_hz, codec, bit_rate=None):
    """Mono sound in an MP4, as AAC or ALAC."""
    import av

    with av.open(str(path), "w", format="mp4") as media:
        stream = media.add_stream(codec, rate=rate_hz, layout="mono")
        if bit_rate:
            stream.bit_rate = bit_rate
        whole = np.rint(samples * 32768).clip(-32768, 32767).astype(np.int16)
        frame = av.AudioFrame.from_ndarray(whole[None], format="s16", layout="mono")
        frame.sample_rate, frame.pts = rate_hz, 0
        media.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def zipped(folder, path, inside=""):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, inside + file.relative_to(folder).as_posix())
    return path
