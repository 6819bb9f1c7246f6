"""Pieces of SDFormat and URDF."""

from format_samples import saved

CUBE = "<box><size>1 1 1</size></box>"
BRICK = "<box><size>1 2 4</size></box>"


def pose(values, attributes=""):
    return f"<pose {attributes}>{values}</pose>"


def link(shape=BRICK, inside="", in_collision="", name="link"):
    collision = f'<collision name="c">{in_collision}<geometry>{shape}</geometry></collision>'
    return f'<link name="{name}">{inside}{collision}</link>'


def model(*parts, name="m", attributes=""):
    return f'<model name="{name}" {attributes}>\n' + "\n".join(parts) + "\n</model>"


def include(uri, *parts, attributes=""):
    return f"<include {attributes}><uri>{uri}</uri>{''.join(parts)}</include>"


def mesh(uri, scale="1 1 1"):
    return f"<mesh><uri>{uri}</uri><scale>{scale}</scale></mesh>"


def sdf(*parts):
    return '<?xml version="1.0"?>\n<sdf version="1.9">\n' + "\n".join(parts) + "\n</sdf>\n"


def world(*parts):
    return sdf('<world name="default">', *parts, "</world>")


def install(folder, *parts):
    """A model's folder, as in Gazebo's database."""
    saved(folder / "model.config", '<model><sdf version="1.6">model.sdf</sdf></model>')
    return saved(folder / "model.sdf", sdf(model(*parts, name=folder.name)))


def urdf_link(name, shape='<box size="1 2 4"/>', origin=""):
    inertia = '<inertia ixx="1" iyy="1" izz="1" ixy="0" ixz="0" iyz="0"/>'
    collision = f"<collision><origin {origin}/><geometry>{shape}</geometry></collision>"
    return f'<link name="{name}"><inertial><mass value="0"/>{inertia}</inertial>{collision}</link>'


def joint(parent, child, origin=""):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{parent}_{child}" type="fixed">{ends}<origin {origin}/></joint>'


def robot(*parts):
    return '<robot name="site">\n' + "\n".join(parts) + "\n</robot>\n"
