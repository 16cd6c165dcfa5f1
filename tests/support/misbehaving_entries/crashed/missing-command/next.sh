no-such-program "$1"
