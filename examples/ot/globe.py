"""Matching places on the globe: five depots supply 35 cities along great circles."""

import matplotlib.pyplot as plt
import numpy as np

import lpnet

EARTH = 6371  # the radius, in km

# Latitude and longitude, in degrees. The depots hold equal stocks, and the cities order alike.
depots = {
    "Anchorage": (61, -150), "Panama": (9, -80), "Rotterdam": (52, 4), "Dubai": (25, 55),
    "Auckland": (-37, 175),
}  # fmt: skip
cities = {
    "Accra": (6, 0), "Athens": (38, 24), "Bangkok": (14, 101), "Beijing": (40, 116),
    "Bogotá": (5, -74), "Buenos Aires": (-35, -58), "Cairo": (30, 31), "Cape Town": (-34, 18),
    "Chicago": (42, -88), "Dakar": (15, -17), "Delhi": (29, 77), "Helsinki": (60, 25),
    "Honolulu": (21, -158), "Jakarta": (-6, 107), "Lagos": (7, 3), "Lima": (-12, -77),
    "Los Angeles": (34, -118), "Madrid": (40, -4), "Manila": (15, 121), "Mexico City": (19, -99),
    "Mumbai": (19, 73), "Nairobi": (-1, 37), "New York": (41, -74), "Papeete": (-18, -150),
    "Perth": (-32, 116), "Reykjavík": (64, -22), "Santiago": (-33, -71), "São Paulo": (-24, -47),
    "Seoul": (38, 127), "Singapore": (1, 104), "Suva": (-18, 178), "Sydney": (-34, 151),
    "Tashkent": (41, 69), "Tokyo": (36, 140), "Vancouver": (49, -123),
}  # fmt: skip
x, y = np.array(list(depots.values())), np.array(list(cities.values()))

res = lpnet.transport(None, None, lpnet.PointCloud(x, y, "haversine"))
for depot, shipped in zip(depots, res.plan, strict=True):
    print(f"{depot}:", ", ".join(np.array(list(cities))[shipped > 1e-9]))

print(f"\nThe mean trip is {EARTH * res.cost:.0f} km.")
assert res.check()

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
lpnet.plot.matching(res, ax=ax)
for name, (north, east) in depots.items():
    ax.annotate(name, (east, north), (-3, 7), textcoords="offset points", ha="right", size=9)
ax.set(xlim=(-180, 180), ylim=(-55, 85), title="Depots and the cities that they supply")
ax.legend(ax.collections[1:], ["depots", "cities"], loc="lower center", ncols=2)
figure.savefig("transport-globe.png", dpi=90)
