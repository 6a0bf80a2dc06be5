"""Small files of our own, in every text format."""

import json

OMM = {
    "OBJECT_NAME": "DEMO 1",
    "NORAD_CAT_ID": 799501299,
    "EPOCH": "2026-03-04T05:06:07.250000",
    "MEAN_MOTION": 15.05,
    "ECCENTRICITY": 0.0001234,
    "INCLINATION": 53.1,
    "RA_OF_ASC_NODE": 10.5,
    "ARG_OF_PERICENTER": 90.25,
    "MEAN_ANOMALY": 270.5,
    "BSTAR": 0.00012,
}


def checksummed(line):
    return line + str(sum(int(letter) if letter.isdigit() else letter == "-" for letter in line) % 10)


def tle(
    number="12345",
    designator="26001A  ",
    epoch="26063.21258391",
    bstar=" 12000-3",
    motion="15.05000000",
    name="DEMO 1\n",
):
    first = f"1 {number}U {designator} {epoch}  .00000000  00000-0 {bstar} 0  999"
    second = f"2 {number}  53.1000  10.5000 0001234  90.2500 270.5000 {motion}  100"
    return f"{name}{checksummed(first)}\n{checksummed(second)}\n"


def omm_csv(*records):
    return "\n".join(",".join(map(str, row)) for row in [OMM, *(record.values() for record in records)]) + "\n"


def omm_xml(record):
    fields = "\n".join(f"<{key}>{value}</{key}>" for key, value in record.items())
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm><omm><body><segment>\n{fields}\n</segment></body></omm></ndm>\n'
    )


TEXTS = {
    "orbits.tle": tle(),
    "orbits.csv": omm_csv(OMM),
    "orbits.json": json.dumps([OMM], indent=1) + "\n",
    "orbits.xml": omm_xml(OMM),
    "terminals.csv": "name,lat,lon,eirp_dbw,environment\nCafé Nord,40.5,-3.25,-7.5,urban\nFarm,41.125,2.5,-4.5,rural\n",
    "codebook.csv": "user,resource,re,im\n0,0,0.5,-0.25\n0,1,0.75,0.125\n1,1,-0.5,1.5\n2,0,1.25,0.5\n",
    "scenario.toml": '[run]\nseed = 3\n# Café\n[terminals]\nenvironment = "dense-urban"\nradius_km = 2.5\n',
}
