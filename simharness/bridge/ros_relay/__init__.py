"""The relay: it runs under the user's ROS Python, 3.8 or later, and imports nothing else of ours.

It knows no topic and no geometry. It publishes the fields that it is sent, and sends back those it receives.
"""
