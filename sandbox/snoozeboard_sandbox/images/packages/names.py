"""What is known about the names of packages.

Anyone can publish a package under a name that is free, so a message suggests only a name from these tables.
"""

# The project that provides each import.
PROJECTS = {
    "cv2": "opencv-python-headless",
    "dateutil": "python-dateutil",
    "imblearn": "imbalanced-learn",
    "PIL": "pillow",
    "pywt": "pywavelets",
    "skimage": "scikit-image",
    "sklearn": "scikit-learn",
    "yaml": "pyyaml",
} | {
    name: name
    for name in (
        *("catboost", "h5py", "jax", "joblib", "keras", "librosa", "lightgbm", "matplotlib", "mne", "numba"),
        *("numpy", "onnxruntime", "pandas", "scipy", "seaborn", "statsmodels", "tensorflow", "torch"),
        *("torchaudio", "torchvision", "tqdm", "wfdb", "xgboost"),
    )
}

# What people write in requirements.txt, and the project that they mean.
MEANT = {name.lower(): project for name, project in PROJECTS.items() if name != project} | {
    "opencv": "opencv-python-headless",
    "pytorch": "torch",
    "tensorflow-gpu": "tensorflow",
}

# Debian packages that are gone, and what took their place.
SUCCESSORS = {
    "libatlas-base-dev": "libopenblas-dev",
    "libav-tools": "ffmpeg",
    "libegl1-mesa": "libegl1",
    "libgl1-mesa-glx": "libgl1",
    "libjpeg8-dev": "libjpeg-dev",
    "liboctave-dev": "octave-dev",
    "libopenblas-base": "libopenblas0",
    "libpng12-dev": "libpng-dev",
    "ttf-dejavu": "fonts-dejavu",
}


def wheel_of(debian_package: str) -> str | None:
    """Return the project that one of Debian's `python3-*` packages holds, or None for any other package."""
    module = debian_package.removeprefix("python3-").removesuffix("-lib")
    projects = {name.lower(): project for name, project in PROJECTS.items()}
    return projects.get(module, module) if debian_package.startswith("python3-") else None
