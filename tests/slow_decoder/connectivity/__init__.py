"""docs/format/connectivity.md: a key frame's voxels and faces in the `main` profile."""

from collections import Counter, defaultdict

from ..fields import require
from .models import Models, next_corner, prev_corner, unfold
from .order import put_in_order
from .seams import split_at_seams
from .surface import Surface


def decode_mesh(data, vertex_count, face_count, depth, keep_order):
    """Each vertex's voxel, and the faces."""
    models = Models(data, depth)
    lattice = [lattice_axis(models) for _ in range(3)] if models.raw() else None
    surface = Surface(models, face_count)
    voxels, corners, twin = [site.voxel for site in surface.sites], surface.corners, surface.twin
    uncut = Counter(voxels)
    if models.raw():
        split_at_seams(models, voxels, corners, twin)
    if models.raw():
        voxels, corners = join_repeats(models, voxels, corners, uncut)

    require(len(voxels) <= vertex_count, "at most V vertices")
    unused = (0, 0, 0)
    while len(voxels) < vertex_count:
        unused = models.jump("unused", unused)
        voxels.append(unused)

    if keep_order:
        voxels, corners = put_in_order(models, voxels, corners, twin)
    if lattice:
        voxels = [look_up(lattice, indexes) for indexes in voxels]
    return voxels, [corners[h : h + 3] for h in range(0, len(corners), 3)]


def lattice_axis(models):
    more, first, spacing = (models.raw(models.depth) for _ in range(3))
    coordinates = [first]
    for _ in range(more):
        coordinate = coordinates[-1] + spacing + unfold(models.number("lattice"))
        coordinates.append(models.checked(coordinate))
    return coordinates


def look_up(lattice, indexes):
    require(all(indexes[a] < len(lattice[a]) for a in range(3)), "indexes into the lattice")
    return tuple(lattice[a][indexes[a]] for a in range(3))


def partners(voxels, corners):
    partner = {}
    for h, site in enumerate(corners):
        for other in corners[next_corner(h)], corners[prev_corner(h)]:
            if other < site and voxels[other] == voxels[site]:
                partner[site] = max(other, partner.get(site, 0))
    return partner


def join_repeats(models, site_voxels, corners, uncut):
    partner = partners(site_voxels, corners)
    lists, collapsed, last = defaultdict(list), set(), 0
    voxels, vertex_of_site = [], []
    for site, voxel in enumerate(site_voxels):
        here = lists[voxel]
        if site in partner and models.tally(("joins", voxel in collapsed)):
            vertex_of_site.append(vertex_of_site[partner[site]])
            collapsed.add(voxel)
            continue
        if here:
            context = min(uncut[voxel], 3), site in partner, min(len(here), 3) - 1, last
            last = models.tally(("repeats", *context))
        if here and last:
            place = 0
            if len(here) > 1:
                place = models.number("age")
            require(place < len(here), "a vertex of this voxel")
            vertex_of_site.append(here[-1 - place])
        else:
            here.append(len(voxels))
            vertex_of_site.append(len(voxels))
            voxels.append(voxel)
    return voxels, [vertex_of_site[site] for site in corners]
